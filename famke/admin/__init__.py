"""What the `famke` command does: inspecting and stopping kernels, serving over TCP, and completion."""
