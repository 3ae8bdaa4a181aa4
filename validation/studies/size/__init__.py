"""How large is large enough for the mean field to hold?"""
