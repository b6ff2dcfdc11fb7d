"""From the sender to the receiver. Nothing here sees a pixel."""
