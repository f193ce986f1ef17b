"""`tppquant check`: compiles every kernel, and holds the installation to a known answer."""
