"""Open files of earlier formats. A processor is made from the settings, and what had been learnt is written over it."""
