// The control unit: lends each branch's MM_B to preprocessing and to postprocessing in turn, and
// counts out the bits of its serial operand. The ME units and dividers pace themselves.
//
// A two-digit branch preprocesses in its first ME unit. It never asks for MM_B to make a base, and
// only says when it is done with the ciphertext.
module mesa_ctrl #(
    parameter int Width  = 2048,
    parameter int Digits = 1
) (
    input logic clk_i,
    input logic rst_i,

    // Preprocessing turns a ciphertext into a base.
    input  logic ciphertext_valid_i,
    output logic ciphertext_ready_o,
    input  logic base_free_i,
    input  logic base_done_i,

    // Postprocessing turns the quotients into a plaintext.
    input logic quotient_valid_i,
    input logic plaintext_valid_i,
    input logic plaintext_ready_i,

    output logic                       pre_o,
    output logic                       post_o,
    output logic [$clog2(2*Width)-1:0] index_o,  // the bit to fetch
    output logic                       step_o,   // MM_B takes the bit fetched a cycle ago
    output logic                       settle_o  // MM_B has had every bit
);
  localparam int IndexBits = $clog2(2 * Width);
  localparam int PostBits = mesa_pkg::post_bits(Width, Digits);
  localparam logic [IndexBits-1:0] LastCiphertextBit = IndexBits'(2 * Width - 1);
  localparam logic [IndexBits-1:0] LastPostBit = IndexBits'(PostBits - 1);

  typedef enum logic [1:0] {
    Idle,
    Pre,
    Post
  } state_e;
  state_e state_q, state_d;

  // Preprocessing starts only when its result has somewhere to go. Otherwise it could hold MM_B
  // while the pipeline behind it waited for postprocessing.
  always_comb begin
    state_d = state_q;
    unique case (state_q)
      Idle: begin
        if (quotient_valid_i) state_d = Post;
        else if (ciphertext_valid_i && base_free_i) state_d = Pre;
      end
      Pre: if (base_done_i) state_d = Idle;
      Post: if (plaintext_valid_i && plaintext_ready_i) state_d = Idle;
      default: state_d = Idle;
    endcase
  end

  always_ff @(posedge clk_i) state_q <= rst_i ? Idle : state_d;

  assign pre_o = state_q == Pre;
  assign post_o = state_q == Post;
  assign ciphertext_ready_o = base_done_i;

  logic fetched_q;

  always_ff @(posedge clk_i) begin
    if (rst_i || state_q == Idle || state_d == Idle) begin
      index_o   <= '0;
      fetched_q <= 1'b0;
      step_o    <= 1'b0;
      settle_o  <= 1'b0;
    end else begin
      if (index_o == (pre_o ? LastCiphertextBit : LastPostBit)) fetched_q <= 1'b1;
      else index_o <= index_o + 1'b1;
      step_o   <= !fetched_q;
      settle_o <= fetched_q;
    end
  end

endmodule
