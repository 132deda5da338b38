"""The compiled simulator. It sees arrays only, so a changed model needs no new compilation."""
