from limbcast.cli import main

main()
