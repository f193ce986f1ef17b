"""pepXML and protXML: read, and annotated as XPRESS does."""
