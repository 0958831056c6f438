"""The weekly step of the pricing loop: promote what is proven, try what is not, and explore less where prices hold."""
