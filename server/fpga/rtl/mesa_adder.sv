// A wide adder or subtractor. The carry crosses one chunk a cycle, and gets the time to cross
// them all, whatever the operands.
module mesa_adder #(
    parameter int   Width    = 2048,
    parameter logic Subtract = 1'b0
) (
    input logic clk_i,
    input logic rst_i,
    input logic run_i,  // hold it, and the operands, until done_o; drop it between two sums

    input  logic [Width-1:0] a_i,
    input  logic [Width-1:0] b_i,
    output logic [  Width:0] sum_o,  // in a subtraction the top bit says that a >= b
    output logic             done_o
);
  localparam int ChunkBits = 128;
  localparam int Chunks = (Width + ChunkBits - 1) / ChunkBits;

  logic [Chunks-1:0] settled_q, carry_q;
  logic [Width-1:0] sum_q;

  assign sum_o  = {carry_q[Chunks-1], sum_q};
  assign done_o = run_i && settled_q[Chunks-1];

  always_ff @(posedge clk_i) settled_q <= rst_i || !run_i ? '0 : Chunks'({settled_q, 1'b1});

  for (genvar j = 0; j < Chunks; j++) begin : g_chunk
    localparam int Low = j * ChunkBits;
    localparam int Bits = Width - Low < ChunkBits ? Width - Low : ChunkBits;

    logic carry;
    if (j == 0) begin : g_first
      assign carry = Subtract;
    end else begin : g_later
      assign carry = carry_q[j-1];
    end

    always_ff @(posedge clk_i) begin
      if (rst_i) begin
        {carry_q[j], sum_q[Low+:Bits]} <= '0;
      end else if (run_i && !settled_q[j]) begin
        {carry_q[j], sum_q[Low+:Bits]} <=
            {1'b0, a_i[Low+:Bits]} + {1'b0, b_i[Low+:Bits] ^ {Bits{Subtract}}} + (Bits + 1)'(carry);
      end
    end
  end

endmodule
