"""Tables from text or pandas: their cells, their headings, and what they hold."""
