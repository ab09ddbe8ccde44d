"""What the plugins share. Nothing here registers under a hook, or imports what does."""
