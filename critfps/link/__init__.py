"""A simulated video chain: clip → skipper → raw queue → x264 → packet queue → link → decoder → display."""
