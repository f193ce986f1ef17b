"""MS1 quantification of isotope-labelled peptides for the Trans-Proteomic Pipeline."""
