"""The protocol: its messages, their framing, flow control, and links that carry many circuits."""
