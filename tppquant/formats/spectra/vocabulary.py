"""The terms of the PSI-MS vocabulary that we read, by accession. A test holds each list to the vocabulary's tree."""

LEVEL = "MS:1000511"
START_TIME = "MS:1000016"
FILTER = "MS:1000512"
WINDOW_LOW, WINDOW_HIGH = "MS:1000501", "MS:1000500"
SELECTED_MZ = "MS:1000744"
MZ_ARRAY, INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
POSITIVE, NEGATIVE = "MS:1000130", "MS:1000129"
CENTROID, PROFILE = "MS:1000127", "MS:1000128"
COMPENSATION_VOLTS = ("MS:1001581", "MS:1003371")  # of FAIMS and of SelexION, which filter ions alike

MS1_SPECTRA = {"MS:1000579", "MS:1000789"}
FRAGMENT_SPECTRA = {"MS:1000580", "MS:1000790", "MS:1000343", "MS:1000581", "MS:1000583"}
LIGHT_SPECTRA = {"MS:1000620", "MS:1000804", "MS:1000805", "MS:1000806"}
# These may claim MS level 1, but show only some of the sample's ions, or none.
PARTIAL_SPECTRA = {
    *("MS:1000582", "MS:1000497", "MS:1000791"),  # SIM, zoom, and zoom's former term
    *("MS:1000581", "MS:1000583"),  # reaction monitoring
    *("MS:1000341", "MS:1000325", "MS:1000326"),  # precursor ions, neutral gain and loss
    *("MS:1000322", "MS:1000328"),  # charge inversion and stripping
    "MS:1000928",  # calibration, such as a lock mass
}

MOBILITY = {
    *("MS:1002476", "MS:1002815"),  # of one scan
    *("MS:1003439", "MS:1003440", "MS:1003441"),  # a frame
    *("MS:1002893", "MS:1002477", "MS:1002816", "MS:1003006", "MS:1003007", "MS:1003008"),  # the arrays
    *("MS:1003153", "MS:1003154", "MS:1003155", "MS:1003156"),
}
ION_TRAPS_AND_QUADRUPOLE = {"MS:1000264", "MS:1000291", "MS:1000078", "MS:1000083", "MS:1000082", "MS:1000081"}

SECONDS_IN = {
    **dict.fromkeys(("UO:0000010", "MS:1000039", "second", ""), 1.0),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute"), 60.0),
    **dict.fromkeys(("UO:0000032", "hour"), 3600.0),
    **dict.fromkeys(("UO:0000028", "millisecond"), 1e-3),
    **dict.fromkeys(("UO:0000029", "microsecond"), 1e-6),
    **dict.fromkeys(("UO:0000150", "nanosecond"), 1e-9),
}

DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8", "MS:1000520": "<f2"}
COMPRESSIONS = {  # accession: the compressor and the transform of an `Encoding`
    "MS:1000576": ("", ""),
    "MS:1002312": ("", "linear"),
    "MS:1002313": ("", "pic"),
    "MS:1002314": ("", "slof"),
    "MS:1000574": ("zlib", ""),
    "MS:1002746": ("zlib", "linear"),
    "MS:1002747": ("zlib", "pic"),
    "MS:1002748": ("zlib", "slof"),
    "MS:1003088": ("zlib", ""),  # truncation only sets a number's last bits to zero
    "MS:1003089": ("zlib", "delta prediction"),
    "MS:1003090": ("zlib", "linear prediction"),
    "MS:1003780": ("zstd", ""),
    "MS:1003781": ("zstd", "shuffle"),
    "MS:1003782": ("zstd", "dictionary"),
    "MS:1003783": ("zstd", "linear"),
    "MS:1003784": ("zstd", "pic"),
    "MS:1003785": ("zstd", "slof"),
}
REFUSED_ENCODINGS = {
    "MS:1003826": "coordinate grid encoding",  # indices into a grid that is stored elsewhere
    "MS:1001479": "null-terminated ASCII string",
}
