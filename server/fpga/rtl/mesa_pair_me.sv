// A two-digit ME unit. It holds a pair X, and in each step multiplies X by itself or by an operand
// that comes a word at a time. mesa_windows says which.
//
// Its controls come a cycle before the words that they concern, so that all start from registers.
module mesa_pair_me #(
    parameter int Bits = 1042  // of each half
) (
    input logic clk_i,
    input logic rst_i,

    input logic [Bits-mesa_pkg::SerialBits-2:0] scaled_i,  // (P + 1) / 2^17

    input  logic              load_i,  // X takes x_i, in place of the unit's own product
    input  logic [2*Bits-1:0] x_i,
    output logic [2*Bits-1:0] x_o,

    input logic                                            step_i,
    input logic                                            square_i,
    input logic [$clog2(mesa_pkg::serial_words(Bits))-1:0] index_i,

    input  logic [2*mesa_pkg::SerialBits-1:0] operand_i,
    output logic [2*mesa_pkg::SerialBits-1:0] word_o      // of each half of X, at index_i
);
  localparam int WordBits = mesa_pkg::SerialBits;
  localparam int IndexBits = $clog2(mesa_pkg::serial_words(Bits));
  localparam int PaddedBits = WordBits << IndexBits;

  logic [2*Bits-1:0] x_q, product;
  logic [IndexBits-1:0] index_q;
  logic load_q, step_q, square_q, done;

  always_ff @(posedge clk_i) begin
    {load_q, step_q} <= rst_i ? '0 : {load_i, step_i};
    {square_q, index_q} <= {square_i, index_i};

    if (rst_i) x_q <= '0;
    else if (load_q) x_q <= x_i;
    else if (done) x_q <= product;
  end

  assign x_o = x_q;

  for (genvar i = 0; i < 2; i++) begin : g_half
    logic [PaddedBits-1:0] half;
    assign half = PaddedBits'(x_q[i*Bits+:Bits]);
    assign word_o[i*WordBits+:WordBits] = half[index_q*WordBits+:WordBits];
  end

  mesa_pair_mm #(
      .Bits(Bits)
  ) u_mm (
      .clk_i,
      .rst_i,
      .x_i      (x_q),
      .y_i      (square_q ? word_o : operand_i),
      .step_i   (step_q),
      .scaled_i,
      .product_o(product),
      .done_o   (done)
  );

endmodule
