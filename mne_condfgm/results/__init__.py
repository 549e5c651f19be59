"""What reads an estimate: tables, words, figures, files, and the result classes."""
