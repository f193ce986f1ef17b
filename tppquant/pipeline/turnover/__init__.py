"""`tppquant turnover`: half-lives from a pulsed-SILAC series."""
