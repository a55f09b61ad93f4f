// Sizes that several modules derive from the key width. src/image.rs mirrors them.
package mesa_pkg;

  // "MESA" in memory order.
  localparam logic [31:0] Magic = 32'h4153_454d;

  // Both streams are as wide as XDMA's on a Gen3 x8 link.
  localparam int BeatBits = 256;

  // MM_H works in radix 2^16. A digit has a spare bit, so that no carry has to cross a number.
  // A number is {its digits' spare bits, their words}, so plain binary needs only zeros on top.
  localparam int WordBits = 16;
  localparam int DigitBits = 17;

  // Words in R_H: room for p^2, for 16 bits of scaling, and for R_H > 4M.
  function automatic int words(int width);
    words = (width + 18 + WordBits - 1) / WordBits;
  endfunction

  // A power is below 2M < 2^17 p^2, so its quotient by p is below 2^17 p.
  function automatic int quotient_bits(int width);
    quotient_bits = width / 2 + 17;
  endfunction

  // One branch's share of the key: five constants of full width, and the prime.
  function automatic int branch_key_bits(int width);
    branch_key_bits = 5 * width + width / 2;
  endfunction

  // Both branches, and n.
  function automatic int key_bits(int width);
    key_bits = 2 * branch_key_bits(width) + width;
  endfunction

endpackage
