from edgevor.cli import main

main()
