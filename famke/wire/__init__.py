"""The wire protocol: messages, frames, links and flow control."""
