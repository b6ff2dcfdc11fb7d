"""The network side, from the sender to the receiver. It handles sizes and times, and no pixels."""
