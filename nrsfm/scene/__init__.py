"""One model of cameras and subjects, its factors, and the methods that are built of them."""
