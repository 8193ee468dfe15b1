package main

func Example() {
	main()
	// Output:
	// node0: {"client":"writer","nonce":1,"kind":"put","key":"colour","value":"red"} found ""
	// node1: {"client":"writer","nonce":2,"kind":"put","key":"colour","value":"blue"} found "red"
	// node2: {"client":"writer","nonce":2,"kind":"put","key":"colour","value":"blue"} found "red"
	// node2: {"client":"writer","nonce":2,"kind":"put","key":"colour","value":"green"} is refused
	// node3: {"client":"reader","nonce":1,"kind":"get","key":"colour"} found "blue"
}
