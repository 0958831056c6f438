"""All of the product's HTML, drawn from plain documents."""
