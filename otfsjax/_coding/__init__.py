"""The transport blocks of 5G NR: from a message to coded bits, and back from soft bits."""
