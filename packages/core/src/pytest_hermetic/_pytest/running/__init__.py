"""Following each test through pytest's phases, and deciding its outcome from its record."""
