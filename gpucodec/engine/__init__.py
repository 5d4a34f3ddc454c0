"""The private work behind the API and the commands: arrays, frames, and opening a backend."""
