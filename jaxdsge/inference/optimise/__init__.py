"""The search for modes, and what is known of the posterior round each."""
