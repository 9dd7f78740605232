"""How SEG-Y, SU and USP store headers and samples, and how each is recognised."""
