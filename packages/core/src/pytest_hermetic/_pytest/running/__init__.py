"""Following each test through pytest's phases, and giving it the outcome that its record calls
for.
"""
