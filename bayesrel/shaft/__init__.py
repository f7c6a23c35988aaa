"""The reliability of braced shafts, and design factors calibrated to past practice."""
