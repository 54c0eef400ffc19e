"""The default tracker: many targets, among clutter, from a moving observer, on single returns."""
