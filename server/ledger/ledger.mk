.PHONY: postgresql

# The tests start servers of their own, on loopback.
postgresql:
	@scripts/need postgresql 'command -v initdb || ls /usr/lib/postgresql/*/bin/initdb'
