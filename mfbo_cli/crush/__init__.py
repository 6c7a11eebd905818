"""The explicit crush solver: mesh, element, material, contact, time loop, metrics and decks."""
