"""What meters are: the vocabulary of keys, the profile format, value codecs and the profiles."""
