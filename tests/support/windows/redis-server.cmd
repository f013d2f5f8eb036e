@python -I -S "%~dp0redis_server.py"
