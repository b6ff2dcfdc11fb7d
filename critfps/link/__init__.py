"""A discrete-event simulation: clip → skipper → raw queue → x264 → packet queue → link → decoder → display."""
