"""The colours of every plot, from Okabe and Ito's set for colour-blind readers."""

COLOURS = {
    "light": "#0072b2",
    "medium": "#009e73",
    "heavy": "#d55e00",
    "interference": "#b0508a",  # a darker shade of the set's purple, to be legible as a thin line
    "ink": "#1b2530",
    "muted": "#5a6672",
    "neutral": "#7d8b99",
    "grid": "#e4e8ec",
}
