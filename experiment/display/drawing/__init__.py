"""Put the pixels of a frame into the back buffer."""
