"""The programs that jaxdsge is timed against. The library depends on none of them."""
