"""A cinema, whose tests have no sizes yet. The tutorial gives them some."""
