"""Fixed-column cards: the grammar, and the tables that declare each legacy card."""
