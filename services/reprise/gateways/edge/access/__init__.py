"""The phones' side: who has registered on each flow, and IPsec."""
