"""OpenEXR files. We read and write the headers; the OpenEXR package codes the pixels."""
