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

  // MM_W fills a DSP48E1: a limb of its parallel operand by a word of its serial one.
  localparam int LimbBits = 24;
  localparam int SerialBits = 17;

  // Each half of a pair is below 2P, where P < 2^17 p.
  function automatic int half_bits(int width);
    half_bits = width / 2 + SerialBits + 1;
  endfunction

  // The words in which MM_W takes a number. It needs the top one below 2^7.
  function automatic int serial_words(int bits);
    serial_words = (bits + 10 + SerialBits - 1) / SerialBits;
  endfunction

  // The cycles of a two-digit ME unit's step, beyond one for each word.
  localparam int StepOverhead = 7;

  // How far a two-digit exponentiation has come: {the pass is short, the window's index, the
  // squarings done for it, its value}. It starts at the top window's multiplication.
  localparam int WindowCountBits = 10;
  localparam int PositionBits = 1 + WindowCountBits + 3 + 4;

  function automatic logic [PositionBits-1:0] first_position(
      logic is_short, logic [WindowCountBits-1:0] windows);
    first_position = {is_short, windows - 1'b1, 3'd4, 4'd0};
  endfunction

  // On one digit a power is below 2M < 2^17 p^2, so its quotient by p is below 2^17 p. On two, only
  // the low half is divided, which is below 2^18 p.
  function automatic int quotient_bits(int width, int digits);
    quotient_bits = digits == 1 ? width / 2 + 17 : SerialBits + 1;
  endfunction

  // What postprocessing multiplies by: the quotient, and on two digits the high half after it.
  function automatic int post_bits(int width, int digits);
    post_bits = quotient_bits(width, digits) + (digits == 1 ? 0 : half_bits(width));
  endfunction

  // One branch's share of the key. mesa_branch lists the fields.
  function automatic int branch_key_bits(int width, int digits);
    branch_key_bits = digits == 1 ? 5 * width + width / 2 : 7 * width + 96;
  endfunction

  // Both branches, and n.
  function automatic int key_bits(int width, int digits);
    key_bits = 2 * branch_key_bits(width, digits) + width;
  endfunction

endpackage
