"""Parameters and checks that several of our own steps share."""
