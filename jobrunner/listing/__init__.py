"""What a person reads after a run: the listings and the HTML report."""
