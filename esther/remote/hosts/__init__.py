"""Typed values between processes: on Famke, and through the pipe from one `esther` to another."""
