"""The field's usual methods, for comparison. They are written to be plain and fair, not fast."""
