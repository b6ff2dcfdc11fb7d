"""Matplotlib's settings for the figures of every report."""

PLOT_STYLE = {
    "svg.fonttype": "none",  # text stays text, in whichever script
    "svg.hashsalt": "critfps",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
