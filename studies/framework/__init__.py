"""What every study is written with: experiments, claims, and the page that shows them."""
