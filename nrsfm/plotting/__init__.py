"""Pictures of results and inputs. Nothing here needs a display."""
