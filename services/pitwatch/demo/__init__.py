"""A scenario played through the real services, on the embedded broker."""
