"""mzML, mzXML and ANDI, and their encodings."""
