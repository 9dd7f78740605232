"""How well groundroll, eign and tuned filters recover a known signal under ground roll."""
