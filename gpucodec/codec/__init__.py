"""The encoder and the decoder. Each profile is written once, against the backends' protocols."""
